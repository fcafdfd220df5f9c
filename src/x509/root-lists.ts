// Loaded on first use. It imports no code, which a bundler would then have to wrap for loading late.
export { ROOTS as EMAIL_ROOTS } from "./email-roots.generated.ts";
export { ROOTS as SERVER_ROOTS } from "./server-roots.generated.ts";
