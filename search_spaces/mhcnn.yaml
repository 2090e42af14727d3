description: MHCNN's loss, RunningNorm, learning rate and augmentation, sized for a laptop
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  loss:
    kind: {choice: [base, rest, act, cvar, std, sbj], default: base}
    rest:
      a: {loguniform: [0.1, 3], default: 1}
      b: {loguniform: [0.1, 3], default: 1}
    act: {a: {loguniform: [0.1, 3], default: 1}}
    cvar: {alpha: {uniform: [0.1, 1.0], default: 0.3}}
    std: {weight: {loguniform: [0.1, 3], default: 1}}
    sbj: {weight: {loguniform: [0.1, 3], default: 1}}
    # An embedding term is added in three trials of four, and only then are its options drawn.
    terms: {choice: [[], [proto], [grl], [trp]], default: []}
    proto: {weight: {loguniform: [0.03, 3], default: 1}}
    grl: {weight: {loguniform: [0.01, 1], default: 0.1}}  # with it, this is MHCNN_GRL
    trp:
      weight: {loguniform: [0.03, 1], default: 0.33}
      margin: {uniform: [0.1, 1.0], default: 0.5}
  norm:
    kind: {choice: [none, running], default: running}
    cumulative: {choice: [true, false], default: true}    # true is an infinite tau
    tau_s: {loguniform: [5, 300], default: 30}            # also tried on the baseline's weights
  augment:
    rotation: {uniform: [0, 1.5], default: 0.5}
    gain: {uniform: [0, 0.6], default: 0.2}
    noise: {uniform: [0, 0.3], default: 0}
    channel_dropout: {uniform: [0, 0.1], default: 0}
  lr: {loguniform: [5e-4, 1e-2], default: 2e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 6
  epoch_windows: 32000
  val_every: 10
  split: {final: refit}                                   # the tested model also learns from the validation users
# `--effects` trains three folds for each of nearly 40 values and each seed, so on a laptop it needs a smaller trial.
for_effects: {models: {mhcnn: {filters: 16, width: 64}}, epochs: 1, epoch_windows: 48000}
search: {trials: 40, confirm: {top: 3, seeds: 2}}
