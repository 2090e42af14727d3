description: Peter W. Egger's 16 sigmoid units on ready-made features of finger movements (not cross-user)
config:
  model: shallow
  models:
    shallow: {width: 16, activation: sigmoid}
  window: {rest_thinning: 1}
  split: {kind: rows, test_share: 0.33}
  lr: {choice: [3e-3, 1e-2, 3e-2], default: 1e-2}
  schedule: one_cycle
  dropout: 0
  batch_size: 64
  epochs: 15
  epoch_windows: 12800
  patience: null
search: {sampler: grid, scheduler: none}
