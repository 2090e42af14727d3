description: Accuracy against the number of training users and repetitions, in three orders of users
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  split:
    # Numbers beyond what the data set has are cut to what it has.
    train_users: {choice: [1, 2, 4, 8, 16, 32, 64, 128, 196, 306], default: 306}
    first_reps: {choice: [1, 2, 4, 8, 16, 24, 32, 40, 50], default: 50}
    user_order: {choice: [random, worst_first, best_first], default: random}
    order_seed: {choice: [0, 1, 2, 3, 4], default: 0}
  lr: 2e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 4
  epoch_windows: 32000
  val_every: 10
search: {sampler: grid, scheduler: none}
