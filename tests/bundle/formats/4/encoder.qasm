OPENQASM 3.0;
include "stdgates.inc";
input float[64] x0;
qubit[1] q;
ry(x0) q[0];
