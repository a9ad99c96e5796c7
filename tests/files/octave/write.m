% Wrote the files of this folder, with Octave 7.3.
save_header_format_string("# Created by Octave 7.3.0");
A0 = [0 1; -2 -1];  A1 = [0 0; -0.5 0];  tau = 1.5;
opts.ch = ['ab'; 'cd'];  opts.mask = sparse(logical(eye(2)));  opts.note = 'Öl';  opts.tol = 1e-6;
letters = ['a'; 'b'; 'c'];  mask = opts.mask;  labels = {'x', ['ab'; 'cd'], 3};
t = 0:0.5:10;  z = 1 + 2i;  count = int8(3);  Q = eye(2);  nothing = struct([]);
deep = 1;
for k = 1:20, deep = struct('inner', deep); end
A = {A0, sparse(A1)};  hA = [0 tau];  E = mask;  Bu = single([0; 1]);
save -v6 workspace_v6.mat
save -v7 workspace_v7.mat
runs(1).name = letters;  runs(1).plant = struct('ch', opts.ch, 'A', -1, 'hA', 1);
runs(2).name = 'b';  runs(2).plant = struct('ch', opts.ch, 'A', {A}, 'hA', hA);
save -v7 runs.mat runs
save -text text.mat A0
save -binary binary.mat A0
save -hdf5 hdf5.mat A0
save -zip zip.mat A0
