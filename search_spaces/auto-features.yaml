description: What `auto` searches if the data set holds ready-made features
config:
  model: {choice: [lda, shallow, mlp], default: lda}
  models:
    lda: {shrinkage: {loguniform: [0.001, 0.5], default: 0.01}}
    shallow: {width: {logint: [16, 256], default: 64}}
  window: {rest_thinning: balanced}
  split: {kind: auto, folds: auto, final: refit}
  norm: {kind: {choice: [standard, robust], default: standard}}
  dropout: {uniform: [0, 0.4], default: 0.1}
  lr: {loguniform: [1e-3, 2e-2], default: 5e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 3
  epoch_windows: auto
  patience: null
search:
  time: 5m
  share_time: true
  portfolio: [{model: shallow}, {model: mlp}]
  scheduler: paired
  grace: 0.3
  reduction: 2
  ensemble: {most: 3}
  shrink_leads: true
  least_gain: 0.25
