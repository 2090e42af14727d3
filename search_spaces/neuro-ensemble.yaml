description: Keerthi Kumar K J's pipeline for the Synapse data, a soft vote of three networks over five folds
config:
  model: [compact_cnn, resnet, tcn]
  steps:
    # Published as 20 to 450 Hz, but data sampled at 512 Hz holds nothing above 256 Hz.
    - {kind: butterworth, low_hz: 20, high_hz: 250, zero_phase: true}
    - {kind: notch, mains_hz: auto, zero_phase: true}
  window: {length_ms: 500, stride_ms: 250}   # 256 and 128 samples
  norm: {kind: robust}
  augment: {noise: 0.05, channel_dropout: 0.05, jitter_ms: 125, gain: 0.2}
  split: {folds: 5}
  lr: {loguniform: [5e-4, 5e-3], default: 2e-3}
  schedule: one_cycle
  batch_size: 64
  epochs: 5
  epoch_windows: 2560
  patience: null
search: {trials: 4}
