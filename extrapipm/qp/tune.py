class T:
    v=0; polished=0; wl=1; wt=.1; wcorr=2; wmax=.5; wp=1; wmin=1e-4; wn=4
