description: The one to start from on real data, with RunningNorm, alignment, folds by user and a confirmation
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  # Every training and validation user is scored once, and 3 in 10 of them as if the band were turned.
  split: {folds: 3, turned_share: 0.3, final: refit}
  norm:
    kind: running
    pooling: {uniform: [0, 0.8], default: 0.3}
    tau_s: {sweep: [120, inf], default: inf}
  align:
    enabled: true
    bonus: {sweep: [0.25, 0.5, 1], default: 0.5}
  adapt: {sweep: [0, 0.5, 1], default: 0}
  smooth_ms: {sweep: [0, 200], default: 0}   # more would score higher on held gestures, and lag in use
  loss:
    kind: {choice: [base, cvar, sbj], default: base}
    cvar: {alpha: {uniform: [0.3, 1.0], default: 0.5}}
    trp:
      weight: {choice: [0, 0.33], default: 0}
      margin: {uniform: [0.1, 1.0], default: 0.5}
  augment:
    rotation: {uniform: [0, 1.2], default: 0.5}
    gain: {uniform: [0.1, 0.6], default: 0.3}
    noise: {uniform: [0, 0.2], default: 0}
  lr: {loguniform: [1e-3, 1e-2], default: 3e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 3
  epoch_windows: 64000
  patience: null
  val_every: 10
search: {trials: 40, startup_trials: 6, grace: 0.3, reduction: 2, confirm: {top: 3, seeds: 2}}
