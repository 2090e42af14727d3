description: MHCNN's loss, RunningNorm, learning rate and augmentation, sized for a laptop
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  loss:
    kind: {choice: [base, rest, act, cvar, std, sbj], default: base}
    cvar: {alpha: {uniform: [0.1, 1.0], default: 0.3}}
    std: {weight: {loguniform: [0.1, 3], default: 1}}
    sbj: {weight: {loguniform: [0.1, 3], default: 1}}
    proto: {weight: {choice: [0, 0.3, 1], default: 0}}
    grl: {weight: {choice: [0, 0.03, 0.3], default: 0}}   # above 0, this is MHCNN_GRL
    trp:
      weight: {choice: [0, 0.1, 0.33], default: 0}
      margin: {uniform: [0.1, 1.0], default: 0.5}
  norm:
    kind: {choice: [none, running], default: running}
    tau_s: {sweep: [30, 120, inf], default: inf}          # tried on each trial's trained weights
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
search: {trials: 40, confirm: {top: 3, seeds: 2}}
