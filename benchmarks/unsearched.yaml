description: A good config with no search behind it, which `auto` has to beat
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  split: {final: refit}
  norm: {kind: running, pooling: 0.3}
  align: {enabled: true, bonus: 0.5}
  adapt: 0.5
  smooth_ms: 200
  augment: {rotation: 0.5, gain: 0.3}
  lr: 3e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 3
  epoch_windows: 64000
  patience: null
