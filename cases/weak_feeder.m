function mpc = weak_feeder
%WEAK_FEEDER  A made-up rural 20 kV feeder behind a 110/20 kV transformer.
%   With the tap where it is, the far end stays under 0.95 pu, so there is no
%   feasible point. With --taps continuous there is one.

mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	110	1	1.02	0.98;
	2	1	2.0	0.7	0	0	1	1	0	20	1	1.05	0.95;
	3	1	1.2	0.4	0	0	1	1	0	20	1	1.05	0.95;
	4	1	0.8	0.3	0	0	1	1	0	20	1	1.05	0.95;
	5	1	0.6	0.2	0	0	1	1	0	20	1	1.05	0.95;
	6	1	0.9	0.5	0	0	1	1	0	20	1	1.05	0.95;
	7	1	0.7	0.2	0	0	1	1	0	20	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	10	-10	1.02	10	1	20	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.0025	0.0750	0	16	0	0	1.0125	0	1	-360	360;
	2	3	0.0230	0.0270	0.0004	10	0	0	0	0	1	-360	360;
	3	4	0.0310	0.0360	0.0005	10	0	0	0	0	1	-360	360;
	4	5	0.0440	0.0280	0.0004	7	0	0	0	0	1	-360	360;
	5	6	0.1030	0.0650	0.0008	7	0	0	0	0	1	-360	360;
	3	7	0.0440	0.0280	0.0004	7	0	0	0	0	1	-360	360;
];

mpc.bus_name = {
	'Grid';
	'Substation';
	'Village';
	'School';
	'Dairy';
	'Sawmill';
	'Farms';
};
