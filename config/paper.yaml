# How each notebook runs at the papers' own scale, with its sizes, seeds and trial counts.
# These repeat its parameters cell, which has the rest. docs/workflow.md explains the keys.

roosta2014:
  method:
    parameters: {n_cells: 16, n_electrodes: 15, seed: 2014}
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
  investigation:
    shards: 2
    minutes: 15
    memory_mb: 1500
    parameters:
      n_cells_2d: 64
      n_electrodes_2d: 31
      n_cells_3d: 16
      n_electrodes_3d: 16
      reduced_2d: [32, 31]
      n_trials: 3
      n_trials_single: 40
      seed: 2014

roosta2015:
  sample_sizes:
    shards: 1
    parameters: {n_mixtures: 200, n_repeats: 5000, n_trials: 20, seed: 2015}
  inversions:
    shards: 4
    minutes: 15
    parameters:
      n_cells: 64
      n_electrodes: 63
      n_electrodes_sparse: 7
      n_trials: 10
      seed: 2015
  total_variation:
    shards: 1
    parameters: {n_cells: 64, n_electrodes: 63, seed: 2015}
  deadlock:
    shards: 1
    parameters: {n_cells: 32, n_electrodes: 31, n_trials: 6, seed: 2015}
  investigation:
    shards: 2
    minutes: 10
    parameters: {n_cells: 64, n_electrodes: 63, n_electrodes_sparse: 7, n_trials: 2, seed: 2015}

aslan2019:
  method:
    minutes: 5
    parameters:
      n_nodes: 41
      n_trials: 2000
      seed: 2019
  two_dimensions:
    shards: 2
    minutes: 15
    parameters:
      n_nodes: 201
      n_nodes_illustration: 100
      n_optodes: 32
      n_samples: 10
      n_trials: 50
      n_trials_all: 10
      seed: 2019
  three_dimensions:
    shards: 2
    minutes: 15
    memory_mb: 2000
    parameters:
      n_nodes: 32
      n_nodes_2d: 201
      n_optodes: 15
      n_samples: 15
      n_trials: 6
      n_trials_all: 3
      n_trials_cases: 4
      seed: 2019
  investigation:
    shards: 2
    minutes: 15
    parameters:
      n_nodes: 81
      n_nodes_cases: 201
      n_optodes: 32
      n_samples: 10
      n_trials: 8
      n_trials_cases: 5
      n_trials_maxima: 10
      seed: 2019

mead2013:
  method:
    parameters: {n_trials: 2000, seed: 2013}
  tomography:
    shards: 1
    minutes: 10
    parameters: {n_trials: 200, n_trials_variants: 20, seed: 2013}
  soil:
    shards: 1
    minutes: 10
    parameters: {n_trials: 200, n_trials_variants: 30, occam_steps: 30, seed: 2013}
  distributions:
    shards: 1
    minutes: 10
    parameters: {n_trials: 1000, n_trials_white: 50, seed: 2013}
  readings:
    shards: 1
    minutes: 10
    parameters:
      n_trials: 30
      n_trials_differences: 3
      n_trials_crosswell: 6
      n_trials_soil: 8
      n_trials_figure_4: 20
      n_trials_figure_6: 60
      seed: 2013

beyond:
  two_sided:
    shards: 1
    minutes: 10
    memory_mb: 1500
    parameters:
      n_cells_2d: 64
      n_electrodes_2015: 63
      n_electrodes_2014: 31
      n_cells_3d: 16
      n_electrodes_3d: 16
      n_trials: 3
      n_trials_longer: 1
      n_trials_picture: 9
      seed: 6
  unseen_problems:
    shards: 1
    minutes: 10
    memory_mb: 1500
    parameters:
      n_cells: 32
      n_electrodes: 31
      n_trials: 10
      n_cells_large: 48
      n_trials_large: 3
      seed: 60
  real_surveys:
    shards: 1
    minutes: 10
    parameters:
      n_cells: 32
      n_cells_inside: 24
      n_electrodes_many: 128
      n_trials: 7
      seed: 67
  growing_or_optimizing:
    shards: 1
    minutes: 10
    parameters:
      n_nodes: 41
      n_optodes: 32
      n_cells: 16
      n_electrodes: 15
      n_trials: 8
      seed: 63
  cross_validation:
    shards: 1
    parameters: {n_cells: 32, n_electrodes: 31, n_trials: 20, seed: 61}
  choosing_alpha:
    shards: 1
    parameters:
      size: 40
      n_trials_each: 25
      n_trials_understated: 1
      n_trials_soil: 30
      n_trials_prior: 200
      seed: 63
  own_pde:
    parameters: {n: 40, seed: 62}
  dipole_dipole:
    parameters: {n_electrodes: 28, seed: 65}
  waves:
    parameters: {n: 64, seed: 66}
  tank:
    shards: 1
    parameters: {n_electrodes: 32, n_trials: 7, seed: 66}
