OPENQASM 3.0;
include "stdgates.inc";
qubit[1] q;
bit[1] c;
u3(1.0707963268, -6.2831853072, 3.1415926536) q[0];
c[0] = measure q[0];
