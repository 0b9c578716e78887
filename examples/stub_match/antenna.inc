* A short whip near 146 MHz. The voltage at "radiated" lies across its radiation resistance.
.subckt antenna feed radiated
Lwhip feed middle 60n
Cwhip middle radiated 12p
Rradiation radiated 0 25
Rleak middle 0 1g
.ends
