"""A prefix in an S3 bucket. Credentials and endpoints come from the usual AWS settings."""

import errno
import os
from base64 import b64encode
from contextlib import suppress
from hashlib import md5
from typing import Any

from rfc_cli.errors import UsageError
from rfc_cli.storage.place import Entry, ForbiddenError
from rfc_cli.storage.remote import Piece, RemotePlace, Spill, Upload, ends_range, spill_body
from rfc_cli.storage.s3_service import S3Service, http_status
from rfc_cli.storage.sharing import shared

SMALLEST_PART = 5 << 20
_PARTS_OF_A_SIZE = 1000


def part_size(parts_sent: int) -> int:
    """S3 takes 10,000 parts of 5 MiB to 5 GiB. Doubling reaches 4.8 TiB with no size known."""
    return SMALLEST_PART << parts_sent // _PARTS_OF_A_SIZE


class S3Place(RemotePlace):
    renames = False

    def __init__(self, bucket: str, directory: str) -> None:
        super().__init__(f"s3://{bucket}", directory)
        self.bucket = bucket
        self.service = shared(("s3", bucket), lambda: S3Service(bucket))

    def key(self, name: str) -> dict[str, str]:
        return {"Bucket": self.bucket, "Key": f"{self.directory}/{name}".lstrip("/")}

    def _pages(self, method: str, markers: dict[str, str]) -> list[dict[str, Any]]:
        """`markers` maps each argument that resumes a listing to the field that it comes from."""
        arguments = {"Bucket": self.bucket, "Prefix": self.key("")["Key"], "Delimiter": "/"}
        pages = [self.service.request(method, **arguments)]
        while pages[-1].get("IsTruncated"):
            resume = {name: pages[-1][source] for name, source in markers.items()}
            pages.append(self.service.request(method, **arguments, **resume))
        return pages

    def entries(self) -> list[Entry]:
        skip, found = len(self.key("")["Key"]), []
        for page in self._pages("list_objects_v2", {"ContinuationToken": "NextContinuationToken"}):
            found += [Entry(p["Prefix"][skip:-1], "folder") for p in page.get("CommonPrefixes", ())]
            found += [Entry(o["Key"][skip:], "file", o["Size"]) for o in page.get("Contents", ())]
        with suppress(ForbiddenError):  # a policy may cover the prefix and nothing beside it
            if not found and self.directory != "/" and self.parent().entry(self.name):
                raise NotADirectoryError(errno.ENOTDIR, "Not a directory")
        # A console that "creates a folder" stores an object named as the prefix itself.
        return sorted(entry for entry in found if entry.name)

    def entry(self, name: str) -> Entry | None:
        try:
            return Entry(
                name, "file", self.service.request("head_object", **self.key(name))["ContentLength"]
            )
        except FileNotFoundError:
            return None

    def fetch(self, name: str, offset: int, length: int, spill: Spill) -> Piece:
        async def get() -> Piece:
            span = f"bytes={offset}-{offset + length - 1}"
            try:
                reply = await self.service.send("get_object", **self.key(name), Range=span)
            except OSError as error:
                if http_status(error) == 416:  # the range starts at the end
                    return b"", True
                raise
            try:
                if "ContentRange" in reply:
                    last = ends_range(reply["ContentRange"], offset, length)
                    return bytes(await reply["Body"].read()), last
                return await spill_body(reply["Body"].iter_chunks(1 << 20), spill)
            finally:
                reply["Body"].close()

        return self.service.call(get, None)

    def create(self) -> bool:
        """A prefix needs no creating, and buckets are the user's to create."""
        return False

    def stage(self, name: str, mode: int = 0o666) -> "S3Upload":
        return S3Upload(self.service, self.key(name))

    def rename(self, old: str, new: str) -> None:
        raise OSError(errno.ENOTSUP, "S3 cannot rename")

    def remove(self, name: str) -> None:
        self.service.request("delete_object", **self.key(name))

    def clear_leftovers(self) -> None:
        """Unfinished uploads are invisible, but billed. Not every policy lets us see them."""
        markers = {"KeyMarker": "NextKeyMarker", "UploadIdMarker": "NextUploadIdMarker"}
        skip = len(self.key("")["Key"])
        try:
            for page in self._pages("list_multipart_uploads", markers):
                for upload in page.get("Uploads", ()):
                    name = upload["Key"][skip:]
                    if "/" not in name and name.endswith((".shard", "manifest.json")):
                        self.service.request(
                            "abort_multipart_upload", **self.key(name), UploadId=upload["UploadId"]
                        )
        except OSError:
            return


class S3Upload(Upload):
    """S3 has no rename, and needs none: an object appears only when its upload completes."""

    def __init__(self, service: S3Service, key: dict[str, str]) -> None:
        super().__init__()
        self._service = service
        self._key = key
        self._upload: dict[str, str] = {}
        self._etags: list[dict[str, object]] = []
        self._stamp = os.urandom(8).hex()

    def part_size(self) -> int:
        return part_size(self.parts)

    def send(self, data: bytes) -> None:
        if not self._upload:
            reply = self._service.request(
                "create_multipart_upload", **self._key, Metadata={"upload": self._stamp}
            )
            self._upload = {**self._key, "UploadId": reply["UploadId"]}
        number = self.parts + 1
        reply = self._put("upload_part", data, **self._upload, PartNumber=number)
        self._etags.append({"PartNumber": number, "ETag": reply["ETag"]})

    def sync(self) -> None:
        if self._upload and self.pending:
            self.flush(self.send)

    def publish(self) -> None:
        if self._upload:
            self._complete()
        else:
            self.flush(lambda data: self._put("put_object", data, **self._key))
        self.published = True

    def _put(self, method: str, data: bytes, **where: object) -> Any:
        digest = b64encode(md5(data, usedforsecurity=False).digest()).decode()
        return self._service.request(method, len(data), **where, Body=data, ContentMD5=digest)

    def _complete(self) -> None:
        """S3 answers 200 before it knows the outcome, and a retry may find the upload gone because
        the first try worked. So unless the answer is plain, the object is the proof."""
        request, parts, reply = self._service.request, {"Parts": self._etags}, {}
        with suppress(FileNotFoundError):
            reply = request(
                "complete_multipart_upload", self.sent, **self._upload, MultipartUpload=parts
            )
        with suppress(FileNotFoundError):
            if (
                reply.get("ETag")
                or self._stamp in request("head_object", **self._key)["Metadata"].values()
            ):
                return
        raise OSError(errno.EIO, "the server did not complete the upload")

    def abort(self) -> None:
        if self._upload:
            self._service.request("abort_multipart_upload", **self._upload)


def open_s3(rest: str) -> S3Place:
    bucket, _, directory = rest.partition("/")
    if "@" in bucket or ":" in bucket:
        raise UsageError(
            "an s3:// URL takes neither credentials nor a port",
            "Use the AWS variables or profiles, and AWS_ENDPOINT_URL for another server.",
        )
    if not bucket:
        raise UsageError("an s3:// URL needs a bucket")
    return S3Place(bucket, directory)
