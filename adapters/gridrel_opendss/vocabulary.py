"""Which of OpenDSS's commands, options, classes and properties can change a result.

"Newer" names are those of EPRI's versions 10 and 11 that the engine in opendssdirect lacks.
"""

from functools import cache

from opendssdirect import dss

from gridrel_opendss.objects import class_names, property_numbers


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A command that is in none of these groups, nor known to the loader, only shows or writes.
BUILDING_COMMANDS = _words(
    "reset calcvoltagebases setkvbase makebuslist reprocessbuses makeposseq setloadandgenkv "
    "obfuscate"
)
HARMLESS_COMMANDS = _words("rotate setbusxy buildy init next cleanup updatestorage")
SOLVING_COMMANDS = _words(
    "_initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow"
)
ALLOCATING_COMMANDS = _words("allocateloads estimate capacity")
ZONE_COMMANDS = _words("reduce interpolate reconductor rephase remove")

ESSENTIAL_OPTIONS = _words(
    "loadmult genmult year allocationfactors cfactors numallociterations cktmodel controlmode "
    "voltagebases basefrequency defaultbasefrequency earthmodel allowduplicates %normal keeplist "
    "reduceoption keepload zmag class type object element"
)
# These write files, or start programs or threads.
UNUSED_OPTIONS = _words(
    "editor log recorder querylog tracecontrol showexport showreports casename demandinterval "
    "diverbose overloadreport voltexceptionreport registryupdate dssvisualizationtool activeactor "
    "cpu parallel concatenatereports"
)

PROTECTION_CLASSES = ("relay", "recloser", "fuse")
CONTROL_CLASSES = ("swtcontrol", *PROTECTION_CLASSES)
# Harmless, unless a command sizes loads or edits lines by them.
METER_CLASSES = _words("energymeter sensor")
HARMLESS_CLASSES = _words(
    "monitor spectrum tshape priceshape tcc_curve dynamicexp growthshape fault invcontrol "
    "expcontrol gendispatcher storagecontroller espvlcontrol"
)
NEWER_CLASSES = _words("windgen generic5 fmonitor pycontrol")
# The property of a line that lists conductors of each class.
LIST_BY_CONDUCTOR = {"wiredata": "wires", "cndata": "cncables", "tsdata": "tscables"}

# Of a control, only these matter: the rest say when it trips, which it never does in gridrel.
CONTROL_PROPERTIES = _words(
    "monitoredobj monitoredterm switchedobj switchedterm type shots recloseintervals numfast "
    "action normal state lock reset enabled like"
)
_GENERATION = _words("model spectrum dynamiceq dynout duty tyearly tdaily tduty")
HARMLESS_PROPERTIES = {
    "load": _words("spectrum growth"),
    **dict.fromkeys(("generator", "pvsystem", "storage"), _GENERATION),
}
# These load the user's DLLs or keep a file open.
UNUSED_PROPERTIES = _words("debugtrace usermodel shaftmodel dynadll memorymapping")

_NEWER_ON_CONTROLS = (
    "ratedcurrent interruptingrating singlephtrip singlephlockout lock resettime mechanicaldelay "
    "eventlog debugtrace phinst"
)
NEWER_PROPERTIES = {
    "swtcontrol": _words("ratedcurrent"),
    "fuse": _words("curvemultiplier interruptingrating"),
    "recloser": _words(
        f"{_NEWER_ON_CONTROLS} phfastcurve phslowcurve gndfastcurve gndslowcurve phfastpickup "
        "phslowpickup gndfastpickup gndslowpickup gndinst tdphslow tdgndfast tdgndslow"
    ),
    "relay": _words(
        f"{_NEWER_ON_CONTROLS} phcurve phpickup oc_gndcurve oc_gndpickup oc_gndinst oc_tdgnd "
        "definitetimedelay voltage_ovcurve voltage_uvcurve generic_variable generic_overtrip "
        "generic_undertrip"
    ),
    "line": _words("epsrmedium heightoffset heightunit"),
    "cndata": _words("semiconlayer"),
    "transformer": _words("bhpoints bhcurrent bhflux"),
    "autotrans": _words("bhpoints bhcurrent bhflux"),
    "regcontrol": _words("idle idlereverse idleforward fwdthreshold"),
    "generator": _words("rneut xneut"),
    "loadshape": _words("mode"),
    **dict.fromkeys(("pvsystem", "storage"), _words("kvarlimit")),  # older, not newer
}
FORMER_NAMES = {"pctpmpp": "%pmpp"}


@cache
def known_names(what: str) -> tuple[str, ...]:
    """The engine's "Command" or "Option" names, in the order that settles an abbreviation."""
    count, name = getattr(dss.Executive, f"Num{what}s")(), getattr(dss.Executive, what)
    return tuple(name(number).lower() for number in range(1, count + 1))


@cache
def property_names(class_name: str) -> tuple[str, ...]:
    """A class's properties, in the order that settles positions. An unknown class has none."""
    return tuple(property_numbers(class_name)) if class_name in class_names() else ()
