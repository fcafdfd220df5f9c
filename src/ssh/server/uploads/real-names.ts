// Lichen's transfers and WinSCP give a file another name until it is whole, which an application must not mistake.
import { LichenError } from "../../../base/errors.ts";

/** Tells a transfer that the storage itself keeps unfinished files apart, so that it goes on under the real name. */
export function refuseTransferName(path: string): void {
  if (!/(?:^|[\\/])~[0-9a-f]{12}[0-9a-z]+\.tmp$/.test(path)) return;
  throw new LichenError("invalid-path", "Files are taken here only under their real names.", {
    details: { wantsRealName: true },
  });
}

/** Nothing in a drop box can be renamed, so such a file is refused before it is delivered under the wrong name. */
export function refuseTemporaryName(path: string): void {
  refuseTransferName(path);
  if (!/\/~[0-9a-f]{12}(?:-\w+)?\.tmp$|\.filepart$/.test(path)) return;
  throw new LichenError("invalid-path", "A drop box takes files only under their real names. Upload in place.");
}
