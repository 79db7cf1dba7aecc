function mpc = valley
%VALLEY  A made-up 220 kV triangle that feeds a 110 kV ring.
%   It has three generators, two tap changers, a capacitor bank and ratings.

mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.05	0.95;
	2	2	20	6	0	0	1	1	0	220	1	1.05	0.95;
	3	1	60	20	0	0	1	1	0	220	1	1.05	0.95;
	4	1	35	12	0	0	1	1	0	110	1	1.05	0.95;
	5	1	55	22	0	20	1	1	0	110	1	1.05	0.95;
	6	1	30	10	0	0	1	1	0	110	1	1.05	0.95;
	7	2	15	5	0	0	1	1	0	110	1	1.05	0.95;
	8	1	25	9	0	0	1	1	0	110	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	120	-60	1.01	300	1	280	0;
	2	80	0	50	-30	1.00	110	1	100	0;
	7	25	0	15	-10	0.99	35	1	30	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.0112	0.0590	0.102	300	0	0	0	0	1	-360	360;
	1	3	0.0087	0.0460	0.079	300	0	0	0	0	1	-360	360;
	2	3	0.0074	0.0395	0.068	300	0	0	0	0	1	-360	360;
	3	4	0.0021	0.0800	0	150	0	0	0.9875	0	1	-360	360;
	2	6	0.0032	0.1200	0	100	0	0	0.9750	0	1	-360	360;
	4	5	0.0218	0.0710	0.008	110	0	0	0	0	1	-360	360;
	5	6	0.0278	0.0900	0.010	110	0	0	0	0	1	-360	360;
	6	7	0.0470	0.0990	0.010	80	0	0	0	0	1	-360	360;
	7	8	0.0345	0.0730	0.007	80	0	0	0	0	1	-360	360;
	4	8	0.0392	0.0830	0.008	80	0	0	0	0	1	-360	360;
];

mpc.bus_name = {
	'Intertie';
	'Dam';
	'Junction 220';
	'Junction 110';
	'Town';
	'Dam 110';
	'Paper mill';
	'Orchards';
};
