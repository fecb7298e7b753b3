// A channel with a round obstacle. To remake the mesh: gmsh -2 -format msh22 channel.geo
h = 0.125;
Point(1) = {0, 0, 0, h}; Point(2) = {3, 0, 0, h}; Point(3) = {3, 1, 0, h}; Point(4) = {0, 1, 0, h};
Point(5) = {1, 0.5, 0, h}; Point(6) = {1.15, 0.5, 0, h / 3}; Point(7) = {0.85, 0.5, 0, h / 3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 6};
Curve Loop(1) = {1, 2, 3, 4}; Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};
Physical Curve(1) = {4};    // inlet
Physical Curve(2) = {2};    // outlet
Physical Curve(3) = {1, 3}; // walls
Physical Curve(4) = {5, 6}; // obstacle
Physical Surface(5) = {1};
