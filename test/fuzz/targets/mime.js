import { encodeBase64 } from "../../../src/base/base64.ts";
import { collect } from "../../../src/base/streams.ts";
import { encodeLatin1 } from "../../../src/base/text.ts";
import * as mail from "../../../src/mail/index.ts";
import { inPieces } from "../../support/platform.js";
import { credentialOf } from "../credentials.js";
import { demand, drain, together } from "../device.js";
import { asText } from "../mutate.js";

const HEAD = `From: "A \\"B\\"" (c) <a@x.test>
To: g: b@x.test, =?iso-8859-1?Q?=E5_a?= <@r:c@[10.0.0.1]>;, d@x.test
Subject: =?utf-8?B?w6U=?= =?utf-7?Q?+AOU-?=
 =?windows-1252*en?q?=80?=
Date: Sat, 1 Jun 2030 12:00:00 +0200 (CEST)
Message-ID: <1@x>
References: <2@x> <3@x>
X-Priority: 1
`;
const PARTS = `Content-Type: multipart/mixed; boundary="b"

--b
Content-Type: multipart/alternative; boundary=c

--c
Content-Type: text/plain; charset=koi8-r; format=flowed; delsp=yes
Content-Transfer-Encoding: quoted-printable

a=E5 =
b 
--c
Content-Type: text/html; charset="utf-16"
Content-Transfer-Encoding: base64

${encodeBase64(encodeLatin1("\xff\xfe<\0p\0>\0"))}
--c--
--b
Content-Disposition: attachment; filename*0*=utf-8'en'%C3%A5; filename*1=".txt"
Content-ID: <4@x>

abc
--b
Content-Type: message/rfc822

Subject: inner

text
--b--
`;

export const MESSAGE = encodeLatin1((HEAD + PARTS).replaceAll("\n", "\r\n"));

export const targets = {
  mime: () => [
    (device, alter) => {
      const changes = { subject: "b", removeAttachment: () => true, addAttachments: [{ content: "c" }] };
      return drain(mail.editMessage(device, inPieces(alter(MESSAGE, asText), 61), changes));
    },
    (_, alter) => mail.parseMessage(alter(MESSAGE, asText)),
    (_, alter) => mail.parseMessage(alter(encodeLatin1(`${HEAD}\ntext`), asText)),
    (_, alter) =>
      mail.parseMessage(inPieces(alter(encodeLatin1(PARTS), asText), 61), {
        onAttachment: (_, content) => drain(content),
      }),
  ],

  async smime(device) {
    const owner = await credentialOf(device, "p256", { kind: "email", emails: ["a@x.test"] });
    const [keys, trust] = [{ credentials: [owner] }, { roots: owner.chain }];
    const signing = (device, message, opaque) =>
      collect(mail.signMessage(device, message, { signers: [owner], opaque }), Infinity);
    const verifying = (message) => async (device, alter) => {
      const mutant = alter(message, asText);
      const [{ valid, problems }] = await together(
        mail.verifyMessage(device, mutant, trust),
        mail.readSignedMessage(device, mutant, trust),
        mail.inspectMessage(device, mutant, keys),
      );
      demand(valid, problems);
    };
    const sealed = await collect(mail.encryptMessage(device, MESSAGE, { recipients: owner.chain }), Infinity);
    return [
      verifying(await signing(device, MESSAGE, false)),
      verifying(await signing(device, MESSAGE, true)),
      (device, alter) => signing(device, alter(MESSAGE, asText)),
      (device, alter) => mail.parseMessage(mail.decryptMessage(device, alter(sealed, asText), keys)),
    ];
  },
};
