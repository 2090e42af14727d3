description: The space and the training settings of all three racers in benchmarks/race.py
config:
  window: {rest_thinning: balanced}
  norm: {kind: running}
  lr: {loguniform: [3e-4, 1e-2], default: 2e-3}
  loss: {kind: {choice: [base, cvar, sbj], default: base}}
  augment:
    rotation: {uniform: [0, 1], default: 0.5}
    gain: {uniform: [0, 0.5], default: 0.2}
  schedule: one_cycle
  batch_size: 128
  epochs: 6
  epoch_windows: 32000
  val_every: 10
