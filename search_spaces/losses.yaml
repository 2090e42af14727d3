description: The eleven losses side by side, each with its defaults
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  loss:
    kind: {choice: [base, rest, act, cvar, std, sbj, proto, 1va, ang, trp, grl], default: base}
  norm: {kind: running}
  lr: 2e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 4
  epoch_windows: 32000
  val_every: 10
search: {sampler: grid, scheduler: none}
