# Usage: pwsh wcf.ps1 CALLS.json, where each call is a list of the arguments of MicrosoftWcf.Send
param($Calls)
$ErrorActionPreference = 'Stop'

$libraries = Get-Item "$PSHOME/System.*ServiceModel.*.dll", "$PSHOME/ref/*.dll"
Add-Type -Path "$PSScriptRoot/MicrosoftWcf.cs" -ReferencedAssemblies $libraries -IgnoreWarnings
foreach ($call in Get-Content -Raw $Calls | ConvertFrom-Json) {
    [MicrosoftWcf]::Send.Invoke([string[]]$call)
}
