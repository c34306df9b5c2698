"""JP2 (JPEG 2000 part 1), by jpylyzer."""

from jpylyzer import jpylyzer

from pipeline.formats.validation.faults import Data, Undecided, require

PROGRAM = ("jpylyzer", jpylyzer.__version__)
CHECKED = "JP2 boxes and codestream headers, against ISO/IEC 15444-1. The picture data was not decoded."


def check(path: str, data: Data) -> None:
    report = jpylyzer.checkOneFile(path)
    if report.findtext("statusInfo/success") != "True":
        raise Undecided(f"jpylyzer stopped: {report.findtext('statusInfo/failureMessage')}")
    failed = dict.fromkeys(test.tag for test in report.iterfind("tests//*") if test.text == "False")
    require(report.findtext("isValid") == "True", f"it fails jpylyzer's tests {', '.join(failed)}")
