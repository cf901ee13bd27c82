# Small sizes for tests and CI. Each notebook's entry gives only what it changes.
# The sizes are ones at which the numbers came out the same under three BLAS kernels.

roosta2014:
  method:
    parameters: {n_cells: 8, n_electrodes: 7}
  weightings:
    parameters: {n_cells: 16, n_electrodes: 15, n_repeats: 500}
  inversions:
    parameters:
      n_cells_2d: 32
      n_electrodes_2d: 7
      n_cells_3d: 6
      n_electrodes_3d: 3
      stable_pcg: true
      max_iterations: 10
      n_trials: 1
  investigation:
    parameters:
      n_cells_2d: 16
      n_electrodes_2d: 7
      n_cells_3d: 6
      n_electrodes_3d: 3
      reduced_2d: [8, 7]
      stable_pcg: true
      max_iterations: 4
      n_trials: 1
      n_trials_single: 2

roosta2015:
  sample_sizes:
    parameters: {n_mixtures: 20, n_repeats: 1000, n_trials: 2}
  inversions:
    parameters:
      n_cells: 16
      n_electrodes: 15
      n_electrodes_sparse: 3
      safety_factor: 1.5
      pcg: stable
      n_trials: 1
  total_variation:
    parameters: {n_cells: 16, n_electrodes: 15}
  deadlock:
    parameters: {n_cells: 16, n_electrodes: 15, max_iterations: 15, n_trials: 1}
  investigation:
    parameters:
      n_cells: 8
      n_electrodes: 7
      n_electrodes_sparse: 3
      pcg: stable
      max_iterations: 8
      n_trials: 1

aslan2019:
  method:
    parameters:
      n_trials: 200
  two_dimensions:
    parameters:
      n_nodes: 41
      n_nodes_illustration: 40
      max_iterations: 25
      n_trials: 2
      n_trials_all: 2
  three_dimensions:
    parameters:
      n_nodes: 13
      n_nodes_2d: 41
      n_optodes: 6
      solve_tolerance: 1.0e-5
      max_iterations: 12
      n_trials: 1
      n_trials_all: 1
      n_trials_cases: 1
  investigation:
    parameters:
      n_nodes: 31
      n_nodes_cases: 31
      n_optodes: 16
      max_iterations: 2
      max_iterations_cases: 4
      n_trials: 1
      n_trials_cases: 1
      n_trials_maxima: 1

mead2013:
  method:
    parameters: {n_trials: 200}
  tomography:
    parameters: {n_trials: 2, n_trials_variants: 2}
  soil:
    parameters: {n_trials: 12, n_trials_variants: 6, occam_steps: 8}
  distributions:
    parameters: {n_trials: 20, n_trials_white: 5}
  readings:
    parameters:
      true_models: [["the paper's", bumps, [100, 95, 90, 95, 100, 130, 160, 200, 250, 310, 360]]]
      chi2_steps: 2
      discrepancy_steps: 1
      occam_steps: 4
      n_trials: 2
      n_trials_differences: 1
      n_trials_crosswell: 1
      n_trials_soil: 2
      n_trials_figure_4: 2
      n_trials_figure_6: 2

beyond:
  two_sided:
    parameters:
      n_cells_2d: 16
      n_electrodes_2015: 15
      n_electrodes_2014: 7
      n_cells_3d: 6
      n_electrodes_3d: 3
      n_trials: 1
      n_trials_longer: 1
      n_trials_picture: 1
  unseen_problems:
    parameters: {n_cells: 16, n_electrodes: 15, n_trials: 2, n_cells_large: 12, n_trials_large: 1}
  real_surveys:
    parameters:
      n_cells: 12
      n_cells_inside: 12
      n_electrodes_few: 12
      n_electrodes_many: 24
      n_trials: 1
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
  cross_validation:
    parameters: {n_cells: 16, n_electrodes: 15, n_trials: 2}
  choosing_alpha:
    parameters:
      size: 6
      noise_levels: [0.01]
      n_trials_each: 2
      n_trials_understated: 1
      n_trials_soil: 1
      n_trials_prior: 5
  own_pde:
    parameters: {n: 20}
  dipole_dipole:
    parameters: {n_electrodes: 20}
  waves:
    parameters: {n: 32}
  tank:
    parameters: {n_electrodes: 16, level: 2, n_trials: 1}
