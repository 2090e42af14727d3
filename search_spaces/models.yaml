description: The seven architectures with the same budget and learning rates each
config:
  model: {choice: [mhcnn, cnn, lstm, mlp, lstm_hcf, cnn_hcf, lda], default: mhcnn}
  features: {set: WENG}
  window: {rest_thinning: balanced}
  norm: {kind: running}
  lr: {choice: [5e-4, 2e-3], default: 2e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 4
  epoch_windows: 32000
  val_every: 10
search: {sampler: grid, scheduler: none}
