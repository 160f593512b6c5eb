"""The tasks that write to the warehouse. They run in the flow's own thread, one at a time."""

from volbreak.pipeline.analysis.stage import AnalysisStage
from volbreak.pipeline.grids.stage import GridStage
from volbreak.pipeline.ingest import withdrawal
from volbreak.pipeline.ingest.stage import IngestStage
from volbreak.pipeline.pooled.market import PooledMarket
from volbreak.pipeline.pooled.stage import PoolingStage
from volbreak.pipeline.publish import gate
from volbreak.pipeline.publish import stage as publishing
from volbreak.tasks.step import step

store_files = step(IngestStage.store_files)
withdraw_files = step(withdrawal.withdraw_files)
store_grids = step(GridStage.store_grids)
store_sums = step(PoolingStage.store_sums)
store_findings = step(AnalysisStage.store_findings)
store_market = step(PooledMarket.store_market)
enforce_gate = step(gate.enforce_gate)
summarise = step(publishing.summarise)
publish_results = step(publishing.publish_results)
