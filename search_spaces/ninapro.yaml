description: Ceko et al.'s within-user forest, linear SGD and KNN on NinaPro DB1 (not cross-user)
config:
  model: {choice: [forest, sgd, knn], default: forest}
  models:
    forest: {trees: 300, depth: 15}
    sgd: {loss: hinge, penalty: l1, alpha: {choice: [1e-4, 1e-3], default: 1e-4}}
    knn: {neighbours: {choice: [2, 5], default: 2}, weights: distance}
  steps:
    - {kind: butterworth, high_hz: 5, order: 2, zero_phase: true}
  window: {length_ms: 500, stride_ms: 100, labels: majority, rest_thinning: balanced}
  features: {set: [MAV, MAX, WL, STD, RMS, MNP, TTP, MNF, MDF, PKF]}
  # Counted from 0: the data set's repetitions 2, 4 and 8 validate, and 6 and 10 test.
  split: {kind: repetitions, per_user: true, val_reps: [1, 3, 7], test_reps: [5, 9]}
search: {sampler: grid, scheduler: none, k: 0}
