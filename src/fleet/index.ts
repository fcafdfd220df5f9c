export { type AgentOptions, type AgentResult, runAgent, runAgentOnce, type RunAgentOptions } from "./agent/agent.ts";
export type { DownloadLimits } from "./agent/limits.ts";
export type { ChannelPlatform } from "./channel/folder.ts";
export type { Release } from "./channel/index-file.ts";
export {
  type ChannelInfo,
  type ChannelOptions,
  type HaltOptions,
  haltRelease,
  type PublishOptions,
  publishRelease,
  readChannel,
  refreshChannel,
  replaceAnchors,
  type ReplaceAnchorsOptions,
} from "./channel/publish.ts";
export type { DeviceReport, ReportedFailure } from "./reports/report.ts";
export { heartbeat, holdRestart } from "./service/program.ts";
export { readReports, type ReadReportsOptions, type Reports } from "./reports/mqtt.ts";
export {
  type FleetDevice,
  type FleetSummary,
  summarizeFleet,
  type SummaryOptions,
  type VersionSummary,
} from "./reports/summary.ts";
