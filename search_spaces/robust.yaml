description: The training and adaptation of two models, scored in all four scenarios of use
config:
  model: {choice: [power_mlp, mhcnn], default: power_mlp}
  window: {rest_thinning: balanced}
  # Every training and validation user is scored once, and 3 in 10 of them as if the band were turned.
  split: {folds: 3, turned_share: 0.3, final: refit}
  memory:
    enabled: true
    repeat_s: {uniform: [1.5, 5], default: 3}
  norm:
    kind: running
    prior_s: {loguniform: [4, 25], default: 10}
    pooling: {uniform: [0.2, 0.8], default: 0.5}
  align:
    enabled: true
    bonus: {loguniform: [0.25, 1.5], default: 0.5}
  adapt: {sweep: [0.25, 0.5, 1], default: 0.5}
  smooth_ms: {sweep: [0, 200], default: 200}   # more would score higher on held gestures, and lag in use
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
  lr: {loguniform: [2e-3, 1e-2], default: 5e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 1   # one long epoch, since the last of a one-cycle schedule is as a rule the best
  epoch_windows: 192000
  patience: null
  val_every: 10
search:
  scenarios: mean
  trials: 40
  startup_trials: 6
  grace: 0.3
  reduction: 2
  confirm: {top: 2, seeds: 2}
  must_beat_baseline: true
