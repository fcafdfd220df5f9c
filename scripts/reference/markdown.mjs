const row = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;

export const table = (headings, rows) => [headings, headings.map(() => "---"), ...rows].map(row).join("\n");
