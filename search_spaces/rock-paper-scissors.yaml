description: Gati Aher's one-layer network on whole trials of rock, paper and scissors (not cross-user)
config:
  model: shallow
  models:
    shallow: {width: {choice: [16, 64, 256], default: 64}}
  steps:
    - {kind: butterworth, low_hz: 5, order: 4}
    - {kind: rectify}
  window: {length_ms: 3000, stride_ms: 3000}   # a trial
  features:
    set: [MAV, RMS, SSC, WL, HJORTH]
    part_ms: 200
    part_stride_ms: {choice: [50, 100, 200], default: 200}
  norm: {kind: minmax}
  split: {kind: repetitions}   # of six trials a user and gesture: four, one and one
  lr: 1e-3
  batch_size: 30
  epochs: 15
  epoch_windows: 1200
  patience: null
search: {sampler: grid, scheduler: none, k: 0}
