/** The commands that this copy has the files of, if not all. `image build` and `flash` write this chunk anew. */
export const INCLUDED: readonly string[] | undefined = undefined;
