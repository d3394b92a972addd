OPENQASM 3.0;
include "stdgates.inc";
qubit[1] q;
bit[1] c;
u3(0.5000000000, 0.0000000000, 0.0000000000) q[0];
c[0] = measure q[0];
