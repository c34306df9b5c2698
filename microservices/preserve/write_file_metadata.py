from pipeline import Outcome, Package, StepOptions, microservice
from pipeline.formats.metadata.stored_description import description_of
from pipeline.formats.mets.file_records import file_records, is_recorded, premis_document
from pipeline.message import Message
from pipeline.model.products import FILE_RECORDS

FOLDER = "logs/fileMeta/"


@microservice("write-file-metadata", makes=[FILE_RECORDS])
def write_file_metadata(package: Package, options: StepOptions) -> Outcome:
    """Write `logs/fileMeta/<uuid>.xml` for each file: a PREMIS document with its object, events, agents and rights."""
    stale = {file for file in package.files if file.origin == "generated" and file.path.startswith(FOLDER)}
    files = [file for file in package.files if is_recorded(file) and file not in stale]
    rights = description_of(package).rights_by_file(files)
    for done, record in enumerate(file_records(files, package.events(), rights, []), 1):
        package.write(f"{FOLDER}{record.file.id}.xml", premis_document(record))
        package.progress(done, len(files))
    for file in stale:
        package.remove(file, "It was written before the package last changed.", event=False)
    return Outcome.success(Message("file-metadata-written", "{count:# record|# records} written.", count=len(files)))
