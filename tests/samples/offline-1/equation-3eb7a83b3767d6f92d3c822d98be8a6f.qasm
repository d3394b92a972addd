OPENQASM 3.0;
include "stdgates.inc";
qubit[1] q;
bit[1] c;
u3(1.5707963268, -1.5707963268, 1.5707963268) q[0];
c[0] = measure q[0];
