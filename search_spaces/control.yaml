description: A model to steer with, which learns daily activity as rest and keeps to limits on its gesture events
config:
  model: power_mlp
  # The three take different daily activity for gestures, so their vote is seldom sure of it.
  ensemble:
    - {model: compact_cnn, lr: 5e-3, batch_size: 256, epoch_windows: 160000, dropout: 0.1}
    - {model: in_context, lr: 5e-3, batch_size: 128, epoch_windows: 160000}
  # It takes this long to see that a contraction is held steady, which daily activity seldom is.
  window: {length_ms: 400, stride_ms: 50, rest_thinning: balanced}
  split: {folds: 3, turned_share: 0.3, final: refit}
  background_share: {uniform: [0.3, 0.6], default: 0.5}   # needs `data prepare --background`
  memory: {enabled: true}
  norm: {kind: running, prior_s: 10, pooling: 0.5}
  align:   # it is wary, since daily activity has every placement in which to look like a gesture
    enabled: true
    bonus: {uniform: [1, 2.5], default: 2}
    turned_background: {choice: [0.1, 1], default: 0.1}
  adapt: 0.5
  smooth_ms: {sweep: [0, 150], default: 0}
  reject:
    threshold: {sweep: [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8], default: 0.7}
    hold_ms: {sweep: [0, 100], default: 0}
  augment:
    rotation: {uniform: [0.4, 1], default: 0.8}
    gain: {uniform: [0.2, 0.5], default: 0.35}
  dropout: {uniform: [0, 0.3], default: 0.2}
  lr: {loguniform: [3e-3, 2e-2], default: 1e-2}
  schedule: one_cycle
  batch_size: 256
  epochs: 1
  epoch_windows: 320000
  patience: null
  val_every: 1   # events are scored on the decisions that a stream makes
search:
  scenarios: mean
  limits: {false_events_per_min: 4, events_in_time: 0.7}
  trials: 12
  startup_trials: 6
  grace: 0.3
  reduction: 2
  confirm: {top: 2, seeds: 1}
