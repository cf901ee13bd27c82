# conda env create -f environment.yml, from this folder.
# It names no package of its own, so it cannot drift from pyproject.toml and constraints.txt.
name: sketchinv
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[test]
