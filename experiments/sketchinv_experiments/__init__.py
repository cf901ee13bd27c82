"""What the notebooks run the methods on: a folder for each subject.

- `resistivity`: the DC problems of roosta2014 and roosta2015.
- `optics`: the optical tomography of aslan2019.
- `crosswell` and `soil`: the two problems of mead2013. `chi_squared` runs and draws both.
- `tank`: electrical impedance tomography of a water tank.

In each, `examples` poses the inverse problems, `runs` repeats inversions and `plots` draws them.
`trials` tabulates any of those runs. The forward models share `conjugate_gradients`, and Numba
compiles their inner loops at the first call.
"""
