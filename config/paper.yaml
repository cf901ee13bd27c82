# Every size, seed and trial count at the papers' own scale. docs/workflow.md explains the keys.

roosta2014:
  weightings:
    parameters: {n_cells: 64, n_electrodes: 31, n_repeats: 5000, seed: 2014}
  inversions:
    shards: 2
    minutes: 20
    memory_mb: 1500
    parameters:
      n_cells_2d: 64
      n_electrodes_2d: 31
      n_cells_3d: 16
      n_electrodes_3d: 16
      max_iterations: 100
      n_trials: 10
      seed: 2014

roosta2015:
  sample_sizes:
    parameters: {epsilon: 0.1, n_mixtures: 200, n_repeats: 5000, seed: 2015}
  inversions:
    shards: 5
    minutes: 10
    parameters:
      n_cells: 64
      n_electrodes: 63
      n_electrodes_sparse: 7
      cross_validation: [0.05, 0.3]
      uncertainty: [0.1, 0.3]
      stopping: [0.1, 0.1]
      tv_weight: 0.1
      n_trials: 10
      seed: 2015
  investigation:
    minutes: 10
    parameters: {n_cells: 64, n_electrodes: 63, n_electrodes_sparse: 7, n_trials: 5, seed: 2015}

beyond:
  two_sided:
    shards: 2
    minutes: 10
    memory_mb: 1500
    parameters:
      n_cells_2d: 64
      n_electrodes_2015: 63
      n_electrodes_2014: 31
      n_cells_3d: 16
      n_electrodes_3d: 16
      tv_weight: 0.1
      n_trials: 10
      seed: 6
  unseen_problems:
    minutes: 10
    memory_mb: 1500
    parameters:
      n_cells: 32
      n_electrodes: 31
      noise_levels: [0.005, 0.02, 0.05]
      n_trials: 20
      n_cells_large: 48
      n_trials_large: 3
      seed: 60
  cross_validation:
    parameters: {n_cells: 32, n_electrodes: 31, noise_levels: [0.01, 0.04], n_trials: 20, seed: 61}
  growing_or_optimizing:
    minutes: 10
    parameters:
      n_nodes: 41
      n_optodes: 32
      n_cells: 16
      n_electrodes: 15
      n_modes: 6
      n_samples: 10
      max_iterations: 60
      n_trials: 8
      seed: 63
  own_pde:
    parameters: {n: 40, noise: 0.005, seed: 62}

mead2013:
  distributions:
    shards: 2
    minutes: 10
    parameters: {n_trials: 1000, n_trials_white: 50, seed: 2013}
  tomography:
    shards: 2
    minutes: 10
    parameters: {n_trials: 200, n_trials_variants: 20, seed: 2013}
  soil:
    minutes: 10
    parameters: {n_trials: 200, n_trials_variants: 60, occam_steps: 30, seed: 2013}

aslan2019:
  two_dimensions:
    shards: 6
    minutes: 15
    parameters:
      n_nodes: 201
      n_nodes_illustration: 100
      n_optodes: 32
      n_samples: 10
      n_optimized: [1, 2, 3]
      noise: 0.9
      max_iterations: 100
      solve_tolerance: 0.001
      n_trials: 50
      seed: 2019
  three_dimensions:
    shards: 2
    minutes: 15
    memory_mb: 2000
    parameters:
      n_nodes: 32
      n_nodes_2d: 201
      n_optodes: 15
      n_samples: 12
      n_samples_larger: 24
      n_optimized: [2, 4]
      noise: 0.9
      max_iterations: 100
      max_iterations_larger: 40
      solve_tolerance: 0.001
      n_trials: 6
      seed: 2019
  investigation:
    shards: 2
    minutes: 15
    parameters:
      n_nodes: 81
      n_optodes: 32
      n_samples: 10
      n_optimized: [0, 1, 3]
      noise_levels: [0.5, 0.9, 1.0]
      max_iterations: 60
      solve_tolerance: 0.001
      tight_tolerance: 0.00001
      n_trials: 10
      seed: 2019
