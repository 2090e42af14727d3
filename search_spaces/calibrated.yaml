description: The best model for wearers who calibrate it with one repetition of each gesture
config:
  model: {choice: [in_context, power_mlp, power_lda], default: in_context}
  window: {rest_thinning: balanced}
  # 3 in 10 validation users turn the band after their calibration.
  split: {folds: auto, turned_share: 0.3, final: refit}
  memory: {enabled: true}
  norm:
    kind: running
    prior_s: 10
    pooling: {uniform: [0, 1], default: 0.5}
  align: {enabled: true}
  adapt: {loguniform: [0.1, 1], default: 0.3}
  calibration:
    model_weight: {sweep: [0.5, 1.5, 4], default: 4}
    correction: {uniform: [0, 0.95], default: 0.8}
    template_s: {loguniform: [1, 20], default: 4}
  smooth_ms: 100
  augment:
    rotation: {uniform: [0, 1.2], default: 0.5}
    gain: {uniform: [0.1, 0.6], default: 0.3}
  lr: 5e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 1
  epoch_windows: 100000
  fit_windows: 30000
  patience: null
  val_every: 20
search:
  calibrate: 1
  trials: 20
  startup_trials: 6
  scheduler: paired
  grace: 0.3
  reduction: 2
  must_beat_baseline: true
