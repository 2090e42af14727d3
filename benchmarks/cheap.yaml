description: Sixteen cheap trials that differ in their learning rate, for `search_and_test` in benchmarks/revision.py
config:
  model: power_mlp
  window: {rest_thinning: balanced}
  split: {folds: 3, turned_share: 0.3, final: refit}
  memory: {enabled: true}
  norm: {kind: running, prior_s: 10, pooling: 0.5}
  align: {enabled: true}
  adapt: 0.3
  smooth_ms: 100
  augment: {rotation: 0.5, gain: 0.3}
  lr: {loguniform: [2e-3, 1e-2], default: 5e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 1
  epoch_windows: 67000
  val_every: 10
search: {trials: 16, sampler: random, scheduler: none, scenarios: mean}
