description: A model for each user, from scratch or fine-tuned, on their first repetitions (not cross-user)
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  split:
    kind: repetitions
    per_user: true
    users: held_out   # the cross-user model has not seen them
    first_reps: {choice: [1, 2, 4, 8, 15], default: 15}
    pretrain_epochs: {choice: [0, 20], default: 0}
  lr: 1e-3
  schedule: one_cycle
  batch_size: 128
  epochs: 5
  epoch_windows: 6400
  val_every: 5
search: {sampler: grid, scheduler: none}
