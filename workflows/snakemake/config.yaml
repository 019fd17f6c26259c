# Change these here, or on the command line:  snakemake --cores 4 --config vcf=mine.vcf.gz
vcf: tumour.vcf.gz
alphabet: heterozygous
components: auto

# To fit on a cluster rather than on the rule's threads:
# cluster: cluster.yaml
# profile: slurm
