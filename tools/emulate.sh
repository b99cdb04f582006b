#!/bin/bash
# Builds and tests the package for Windows under Wine, or for Arm under QEMU, on x86-64 Linux.
#
#     tools/emulate.sh windows|arm [arguments of pytest]
#
# Without arguments, Windows runs every test, and Arm the kernels' tests and a sample of the rest.
# It needs Cython and setuptools, micromamba, and these Debian packages:
#     windows: wine wine64 gcc-mingw-w64-x86-64-win32
#     arm:     qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
# Emulation shows whether the code is right, and says nothing of its speed.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

target=${1:?say windows or arm}
shift
version=3.12
# Not inside the clone, where setuptools would follow Wine's link to the whole disk.
root=${XDG_CACHE_HOME:-$HOME/.cache}/extrapipm/$target
prefix=$root/python
stage="$root/déjà vu" # as in a user's folder, with a space and letters outside ASCII

case $target in
windows)
    platform=win-64
    wheels=(--platform win_amd64)
    extras=(colorama tzdata) # needed only on Windows, which pip cannot see from here
    packages=$prefix/Lib/site-packages
    # GCC does not align Windows's stack for the registers of AVX.
    export CC=x86_64-w64-mingw32-gcc CFLAGS="-I$prefix/include -DNDEBUG -Wa,-muse-unaligned-vector-move"
    export LDSHARED="$CC -shared -static-libgcc" SETUPTOOLS_EXT_SUFFIX=.pyd
    link=(--library-dirs "$prefix/libs" --libraries "python${version/./}")
    # The C runtime is Microsoft's own, from conda-forge, in place of Wine's.
    export WINEPREFIX=$root/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
    export WINEPATH=$prefix/Library/bin LC_ALL=C.UTF-8 MPLBACKEND=agg
    drive=Z:
    python=(wine "$prefix/python.exe")
    ;;
arm)
    platform=linux-aarch64
    wheels=(--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64)
    extras=()
    packages=$prefix/lib/python$version/site-packages
    export CC=aarch64-linux-gnu-gcc CFLAGS="-I$prefix/include/python$version -DNDEBUG"
    export LDSHARED="$CC -shared" SETUPTOOLS_EXT_SUFFIX=.so
    link=()
    drive=
    python=("$prefix/bin/emulated")
    [ $# -gt 0 ] || set -- tests/test_{linalg_contract,linalg_pivoting,blas,quadprog,linprog,method,series}.py
    ;;
*)
    echo "say windows or arm, not $target" >&2
    exit 2
    ;;
esac

if [ ! -e "$root/ready" ]; then
    micromamba create -q -y -p "$prefix" --platform $platform -c conda-forge --override-channels \
        "python=$version"
    pip install -q --upgrade --no-compile --target "$packages" --python-version $version \
        --only-binary :all: "${wheels[@]}" "${extras[@]}" \
        numpy scipy pytest hypothesis pandas matplotlib clarabel tqdm threadpoolctl
    if [ "$target" = windows ]; then
        winecfg -v win10
        rm "$prefix/DLLs/_wmi.pyd" # it crashes Wine 8, and Python can do without it
    else
        # Python takes this script for itself, so the tests' child processes are emulated too.
        cat >"${python[0]}" <<SCRIPT
#!/bin/sh
exec qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu -0 "\$0" "\${0%/*}/python$version" "\$@"
SCRIPT
        chmod +x "${python[0]}"
    fi
    touch "$root/ready"
fi

rm -rf "$stage"
python setup.py -q build --build-lib "$stage" --build-temp "build/$target/temp" build_ext "${link[@]}"
cp -r tests benchmarks examples docs README.md pyproject.toml "$stage"
cd "$stage"
# Child processes find the package through this file. Wine's Python cannot use every kind of stream.
echo "import site; site.addsitedir($(python -c 'import sys; print(ascii(sys.argv[1]))' "$drive$stage"))" \
    >"$packages/extrapipm.pth"
"${python[@]}" -m pytest -q "$@" </dev/null 2>&1 | cat
