"""Learning the noise while receiving, with no quiet recording to start from.

Where frames follow each other without a gap, the noise is seen only through the receiver's
pseudo-observations: `receiver`, `loop` and `update`. Around packets it is seen directly, in the
gaps and under what was decoded: `residuals` and `mains`. Both take EM's M-step from `learning/em`,
and treat a given model by `rescaling`.
"""
