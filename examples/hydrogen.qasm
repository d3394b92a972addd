// cos(θ/2)|1100⟩ + sin(θ/2)|0011⟩: both electrons move from the bonding orbital to the other.
OPENQASM 3.0;
include "stdgates.inc";
input float θ;
qubit[4] q;
ry(θ) q[2];
cx q[2], q[1];
cx q[2], q[3];
x q[1];
cx q[1], q[0];
