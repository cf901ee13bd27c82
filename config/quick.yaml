# Small sizes for tests and CI. Each value equals the one in its notebook's parameters cell.

roosta2014:
  weightings:
    parameters:
      n_cells: 16
      n_electrodes: 15
      n_repeats: 500
      seed: 2014
  inversions:
    parameters:
      n_cells_2d: 16
      n_electrodes_2d: 7
      n_cells_3d: 6
      n_electrodes_3d: 3
      max_iterations: 10
      n_trials: 1
      seed: 2014

roosta2015:
  sample_sizes:
    parameters:
      epsilon: 0.1
      n_mixtures: 20
      n_repeats: 1000
      seed: 2015
  inversions:
    parameters:
      n_cells: 16
      n_electrodes: 15
      n_electrodes_sparse: 3
      cross_validation: [0.05, 0.3]
      uncertainty: [0.1, 0.3]
      stopping: [0.1, 0.1]
      tv_weight: 0.1
      n_trials: 1
      seed: 2015
  investigation:
    parameters:
      n_cells: 16
      n_electrodes: 15
      n_electrodes_sparse: 3
      n_trials: 1
      seed: 2015

beyond:
  two_sided:
    parameters:
      n_cells_2d: 16
      n_electrodes_2015: 15
      n_electrodes_2014: 7
      n_cells_3d: 6
      n_electrodes_3d: 3
      tv_weight: 0.1
      n_trials: 1
      seed: 6
  unseen_problems:
    parameters:
      n_cells: 16
      n_electrodes: 15
      noise_levels: [0.005, 0.02, 0.05]
      n_trials: 2
      n_cells_large: 12
      n_trials_large: 1
      seed: 60
  cross_validation:
    parameters:
      n_cells: 16
      n_electrodes: 15
      noise_levels: [0.01, 0.04]
      n_trials: 2
      seed: 61
  growing_or_optimizing:
    parameters:
      n_nodes: 25
      n_optodes: 12
      n_cells: 8
      n_electrodes: 7
      n_modes: 4
      n_samples: 6
      max_iterations: 4
      n_trials: 1
      seed: 63
  own_pde:
    parameters:
      n: 20
      noise: 0.005
      seed: 62

mead2013:
  distributions:
    parameters: {n_trials: 20, n_trials_white: 5, seed: 2013}
  tomography:
    parameters: {n_trials: 4, n_trials_variants: 2, seed: 2013}
  soil:
    parameters: {n_trials: 12, n_trials_variants: 6, occam_steps: 8, seed: 2013}

aslan2019:
  two_dimensions:
    parameters:
      n_nodes: 41
      n_nodes_illustration: 40
      n_optodes: 32
      n_samples: 10
      n_optimized: [1, 2, 3]
      noise: 0.9
      max_iterations: 30
      solve_tolerance: 0.001
      n_trials: 2
      seed: 2019
  three_dimensions:
    parameters:
      n_nodes: 16
      n_nodes_2d: 41
      n_optodes: 6
      n_samples: 12
      n_samples_larger: 24
      n_optimized: [2, 4]
      noise: 0.9
      max_iterations: 20
      max_iterations_larger: 10
      solve_tolerance: 0.001
      n_trials: 1
      seed: 2019
  investigation:
    parameters:
      n_nodes: 41
      n_optodes: 32
      n_samples: 10
      n_optimized: [0, 3]
      noise_levels: [0.5, 0.9, 1.0]
      max_iterations: 20
      solve_tolerance: 0.001
      tight_tolerance: 0.00001
      n_trials: 1
      seed: 2019
