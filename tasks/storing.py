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

store_files = step(IngestStage.store_files, "Store the rows")
store_table = step(IngestStage.store_table, "Read and store a table")
withdraw_files = step(withdrawal.withdraw_files, "Withdraw the files")
store_grids = step(GridStage.store_grids, "Store the grids")
write_data_docs = step(GridStage.write_data_docs, "Write the Data Docs")
store_sums = step(PoolingStage.store_sums, "Store the market's sums")
store_findings = step(AnalysisStage.store_findings, "Store the stocks' changes")
store_market = step(PooledMarket.store_market, "Find the market's events")
enforce_gate = step(gate.enforce_gate, "Apply the quality gate")
summarise = step(publishing.summarise, "Summarise and find the news")
publish_results = step(publishing.publish_results, "Publish the results")
