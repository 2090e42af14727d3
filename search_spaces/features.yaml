description: Eleven feature groups, each with the four models of features
config:
  model: {choice: [lda, mlp, lstm_hcf, cnn_hcf], default: lda}
  features:
    set: {choice: [WENG, RMS, HTD, DFTR, ITD, LS4, TDAR, COMB, MSWT, TDPSD, LS9], default: WENG}
  window: {stride_ms: 50, rest_thinning: balanced}
  lr: 2e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 4
  epoch_windows: 32000
  val_every: 2
search: {sampler: grid, scheduler: none}
