"""Small cases in each dialect, with round numbers for hand calculation."""

import warnings

import gridrel as gr

AC_TABLES = """\
mpc.baseMVA = 100;
mpc.bus = [
    1 3   0 0 0 0 1 1 0 400 1 1.1 0.9;
    2 1  90 0 0 0 1 1 0 400 1 1.1 0.9;
    7 1 150 0 0 0 1 1 0 400 1 1.1 0.9;
];
mpc.gen = [
    1  0 0 0 0 1 100 1 500 40;
    7 30 0 0 0 1 100 1  30  0;
];
mpc.branch = [
    1 2 0 0.1 0 120 0 0 0 0 1;
];
"""
AC = "function mpc = island\nmpc.version = '2';\n" + AC_TABLES

CONVERTER_HEADER = (
    "%column_names% busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter "
    "rc xc reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset "
    "dVdcset Pacmax Pacmin Qacmax Qacmin"
)
CONVERTERS = [
    "1 1 2 1   0 0 0 1 0 0 1 1 0 1 0 0 1 400 1.1 0.9 2 1 0 0 0 0 0.05 -80 1.02 0 200 -200 50 -50",
    "2 7 1 1 120 0 0 1 0 0 1 1 0 1 0 0 1 400 1.1 0.9 2 1 0 0 0 0 0.05  80 1.00 0 200 -200 50 -50",
]


def power_models(**second_converter):
    """Return a link from bus 1 to bus 7, with some columns of the receiving converter changed."""
    second = dict(zip(CONVERTER_HEADER.split()[1:], CONVERTERS[1].split(), strict=True)) | second_converter
    return f"""{AC}mpc.dcpol = 2;
%column_names% busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc
mpc.busdc = [
    1 1 0 1 200 1.1 0.9 0;
    2 1 0 1 200 1.1 0.9 0;
];
{CONVERTER_HEADER}
mpc.convdc = [
    {CONVERTERS[0]};
    {" ".join(map(str, second.values()))};
];
%column_names% fbusdc tbusdc r l c rateA rateB rateC status
mpc.branchdc = [
    1 2 0.02 0 0 160 0 0 1;
];
"""


MATACDC_AC = "function [baseMVA, bus, gen, branch] = island\n" + AC_TABLES.replace("mpc.", "") + "return;\n"
MATACDC_DC = """\
function [baseMVAac, baseMVAdc, pol, busdc, convdc, branchdc] = link
baseMVAac = 50;
baseMVAdc = 200;
pol = 1;
busdc = [
    1 1 1 0 1.02 200 1.1 0.9 0;
    2 7 1 0 1    200 1.1 0.9 0;
];
convdc = [
    1 2 1   0 0 1 0    0 0 0 0 400 1.1 0.9 4 1 0 0 0 0 0.005  0 1 0;
    2 3 1 120 0 1 0.01 0 0 0 0 400 1.1 0.9 4 1 0 0 0 0 0.005 80 1 0;
];
branchdc = [1 2 0.02 0 0 0 0 0 1];
"""


def loaded(folder, text, name="case.m", **options):
    """Save a case and load it. Its warning is left out, since the description says the same."""
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with warnings.catch_warnings(action="ignore", category=gr.GridrelWarning):
        return gr.load(path, **options)
