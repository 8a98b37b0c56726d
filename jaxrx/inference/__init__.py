"""Message passing on one OFDM symbol's factor graph: arrays in, arrays out.

Each tone obeys Y = S·H + I + G, with the symbol S, the channel's response H, the impulses' DFT I
and the background G. Two estimators, one for H and one for I, take turns through the tone factor.
Every array has the tones or time samples last and any number of OFDM symbols before them.
"""
