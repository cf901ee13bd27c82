"""Our own method: Gauss–Newton on the few source and receiver combinations that matter.

It is not in the papers, but joins their parts: the data's singular vectors as weights (roosta2014),
combined receivers (aslan2019), a stopping test with a guarantee (roosta2015), and a χ² level at which
to stop each linearized solve (after mead2013). One set of constants serves every problem.

- `descent`: the loop. Start here.
- `principal_survey`: the survey, rotated by the singular vectors of its data.
- `rotated_residual`: the part of that survey's residual that has been solved for.
- `corner` and `carried`: the two ways to step, for data of low rank and for any data.
- `stopping_test`: the test of the tolerance.
"""
