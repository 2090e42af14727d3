description: The search of `mhcnn` sized for EPN-612, with TorchTrainer on two GPUs a trial
config:
  model: mhcnn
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
    # The ramps end in epoch 2, so every trial can be pruned at the first rung.
    grl: {weight: {loguniform: [0.01, 1], default: 1}, ramp: 0.05}
    trp:
      weight: {loguniform: [0.03, 1], default: 0.33}
      margin: {uniform: [0.1, 1.0], default: 0.5}
      ramp: 0.05
  norm:
    kind: {choice: [none, running], default: none}
    cumulative: {choice: [true, false], default: true}   # true is an infinite tau
    tau_s: {loguniform: [2, 300], default: 30}           # {sweep: [...]} would try several on each trial's weights
  augment:
    rotation: {uniform: [0, 1.5], default: 0}
    gain: {uniform: [0, 0.6], default: 0}
    noise: {uniform: [0, 0.3], default: 0}
    channel_dropout: {uniform: [0, 0.1], default: 0}
  lr: {loguniform: [1e-4, 3e-3], default: 1e-4}
  schedule: plateau
  plateau: {patience: 2}
  clip_norm: 1
  batch_size: 512
  # At most 58,590 steps a trial. On four GPUs, 40 steps a second would end the search in a day without any pruning.
  epochs: 30
  epoch_windows: 1000000
  patience: 5
  val_every: 5
# Trials are pruned after epochs 3, 9 and 27.
search: {trials: 100, workers: 2, gpus: 1, grace: 0.1, confirm: {top: 3, seeds: 3}}
