g3 1 1 0	# the can of least surface that holds 330 ml
 2 2 1 0 0	# variables, constraints, objectives, ranges, equations
 1 1	# nonlinear constraints, objectives
 0 0	# network constraints: nonlinear, linear
 2 2 2	# nonlinear variables in constraints, objectives, both
 0 0 0 1	# network variables, imported functions, byte order, flags
 0 0 0 0 0	# discrete variables
 4 2	# entries of the Jacobian, and of the objective's gradient
 7 6	# longest names
 1 0 0 0 0	# defined variables
V2 0 0	# lid = pi radius^2
o2
n3.141592653589793
o5
v0
n2
C0	# volume
o2
v2
v1
C1	# slim
n0
O0 0	# surface
o2
n2
o0
v2
o2
n3.141592653589793
o2
v0
v1
x2
0 1
1 1
r
2 330
1 0
b
2 0.5
0 0.5 20
k1
2
J0 2
0 0
1 0
J1 2
0 -3
1 1
G0 2
0 0
1 0
