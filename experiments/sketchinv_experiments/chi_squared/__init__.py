"""Trials of the rules for α.

- `runs` and `plots`: of mead2013's two problems. `published` compares them with its figures.
- `classic_problems`: further ill-posed problems.
"""
