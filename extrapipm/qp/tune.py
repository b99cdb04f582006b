class T:
    mean=3; mx=3; eps=1e-9; sep=0; tau=.995; gam=.01; keep=1e-10; probe=5; fl=1e-3; over=30; grow=1; s0=1; z0=1; rs=3
    early=1e-2; margin=2.5; unclear=0; pol=1; stale=1; v=0; st=8; conv=1; ref=0; cut=30; emin=1e-16; F0=4000; peps=1e-7; rounds=6; corr=0
    rc=.7; re=2; gmax=1e3; rf=2; ps=.3; mk=.005; m0=1; wl=1; wt=.1; wcorr=2; stalls=1; lead=.01; lead2=1; bc=1e30; pf=1; rnd=1e-15; zr=1; bad=.1; wmax=.5; wp=1; wmin=1e-4; wn=4; wdec=1
